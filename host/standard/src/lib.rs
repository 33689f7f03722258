//! The standard plugins and built-in pipelines of rayorch-host.
