"""The FDSN web services, each a function from a query to an answer, without HTTP."""

from ndc.services.fdsn.availability import AVAILABILITY
from ndc.services.fdsn.dataselect import DATASELECT
from ndc.services.fdsn.event import EVENT
from ndc.services.fdsn.station import STATION

SERVICES = DATASELECT, STATION, EVENT, AVAILABILITY
