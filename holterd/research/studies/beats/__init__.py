"""The PAC paper's random forest, beside the live engine."""
