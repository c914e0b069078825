"""Scenarios that set consumers against tariffs on given prices, with no grid."""
