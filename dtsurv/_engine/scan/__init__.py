"""Score tests of many variants."""
