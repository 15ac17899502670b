"""What every layer uses: errors, arguments, columns, limits, reports and executors."""
