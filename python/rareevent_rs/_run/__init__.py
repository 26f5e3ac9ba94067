"""Running a kernel: plans, tallies, stopping and diagnostics. Nothing here knows a method."""
