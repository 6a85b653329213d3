"""From a robot and its moves to joint motion."""
