"""The test of Efron and Petrosian, and the slope that it estimates."""
