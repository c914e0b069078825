"""Least-cost dispatch and nodal prices: for one hour, or for many hours that demand ties together."""
