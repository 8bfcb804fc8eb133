# Lightning's CSV logger.
name: csv
