"""How things move. A model states its dynamics and knows no method."""
