"""What may lie behind a surprise. Each explanation keeps its own state and weighs the evidence."""
