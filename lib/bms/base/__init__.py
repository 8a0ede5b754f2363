"""Words and small tools that know no battery logic."""
