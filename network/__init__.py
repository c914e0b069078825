"""The grid, its flows and losses, dispatch and nodal prices. Knows no agent."""
