"""Tables of any layout: find the columns, learn what they hold and in which units, and make soundings of them."""
