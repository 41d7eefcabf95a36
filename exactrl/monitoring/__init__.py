"""Running a chart on data, and keeping it. This folder knows a chart only as `Monitored`.

A chart's own `monitor` gives a `Run` (`_run`). A `MonitoringPlan` (`_plan`) calls that once for
each stage, without any samples that are excluded (`_exclusions`), and again after each signal if
the chart is to restart (`_restart`). A `Stream` takes one observation at a time. `_stored` saves
any of them, and `_overlap` finds which of the data that come later are new.

For a person, `_names` says what each sample is called, `_summary` puts a run in sentences,
`_drawing` plots it, and `_report` makes a web page of all that.
"""
