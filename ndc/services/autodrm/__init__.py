"""AutoDRM: IMS2.0 request messages in, data messages out."""

from ndc.services.autodrm.answer import answer, refuse
from ndc.services.autodrm.mail import Letter

__all__ = ["Letter", "answer", "refuse"]
