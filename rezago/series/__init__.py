"""Plain series: what joins files and settings to the estimators of Rt and infected people."""
