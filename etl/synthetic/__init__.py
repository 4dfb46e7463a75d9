"""Made-up hospitals for the demo, the tests and the benchmarks. Nothing here comes from a real patient."""

from theatreplan.etl.synthetic.hospital import SyntheticClass, SyntheticHospital
from theatreplan.etl.synthetic.rough_year import RoughYear
from theatreplan.etl.synthetic.year import SyntheticYear

__all__ = ["RoughYear", "SyntheticClass", "SyntheticHospital", "SyntheticYear"]
