"""Work away from the vehicle: cycler files, fitting, evaluation and simulation."""
