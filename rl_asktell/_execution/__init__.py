"""Who evaluates: the driver, and the processes, executors and clusters that it keeps busy."""
