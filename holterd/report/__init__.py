"""The Holter report. See docs/report.md."""
