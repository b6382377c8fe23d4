"""The FDSN web services, each a function from a query to an answer, without HTTP."""

from ndc.serving.fdsn.availability import AVAILABILITY
from ndc.serving.fdsn.dataselect import DATASELECT
from ndc.serving.fdsn.event import EVENT
from ndc.serving.fdsn.station import STATION

SERVICES = DATASELECT, STATION, EVENT, AVAILABILITY
