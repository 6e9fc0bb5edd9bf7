"""A module for each exporter's own layout. Each turns it into an ordinary table, and leaves others alone."""
