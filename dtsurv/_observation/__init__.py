"""The observation model: what a record says about the exact time, and about its window.

Models ask this package, and never test the kind of rounding themselves.

- `_grid`: the kinds of record, and the exact times that a recorded value represents.
- `_coverage`: which recorded times a window holds, wholly or in part.
- `_follow_up`: how long a row was at risk, for estimators built on risk sets.
- `_recording`: the interval and the window of the exact time, for parametric likelihoods.
- `_window_records`: the same for a parametric distribution of the windows.
- `_exact_time`: from a fitted step curve back to the distribution of the exact time.
- `_response`: a function of the exact time, as the response of a regression.
- `_within_step`: quadrature over a step.
"""
