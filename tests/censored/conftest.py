from tests.unoptimised import unoptimised_machine_code  # noqa: F401
