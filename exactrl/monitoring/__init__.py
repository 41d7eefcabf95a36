"""Running a chart on data, and keeping it. Sees a chart only as `Monitored`."""
