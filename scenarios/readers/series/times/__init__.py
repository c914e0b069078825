"""From the columns that give the time to intervals in UTC."""
