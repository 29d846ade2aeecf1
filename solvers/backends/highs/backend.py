from perishlot.formulations.errors import NotApplicableError


def run(problem):
    raise NotApplicableError("under construction")
