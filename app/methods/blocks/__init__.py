"""The methods' forms for a block of periods. Each gives what `Method.charge` gives period by period, added up."""
