"""One run: initial data, the step loop, scoring, the event log, series and summary."""
