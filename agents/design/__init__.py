"""Design time-of-use rates (Griffiths) and assess them (Schittekatte et al.), as pure functions on arrays."""
