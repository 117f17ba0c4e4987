"""One expiry of one underlying, from quotes to prices."""
