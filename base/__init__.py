"""What every layer stands on: errors, validated fields, units and files. It knows no model."""
