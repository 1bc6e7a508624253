"""The nearest points of a limit state, by scans along rays and by HL-RF."""
