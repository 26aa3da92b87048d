"""The programme that a study's feeder table has in service."""

from ufls_andes.errors import InputError
from ufls_andes.model.feeder import EXISTING, scheme_of
from ufls_andes.model.scheme import Scheme
from ufls_andes.model.study import Study


def existing_scheme(study: Study) -> Scheme:
    if not any(feeder.setting for feeder in study.feeders):
        raise InputError(
            f"{study.name}: fewest-changes starts from an existing programme; under [design], set feeders to a "
            "feeder table with threshold_hz, pickup_s and breaker_s, a settings file, or a dyr file of relay records"
        )
    return scheme_of(EXISTING, study.feeders, study.grid)
