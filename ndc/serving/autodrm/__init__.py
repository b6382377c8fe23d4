"""AutoDRM: IMS2.0 request messages in, data messages out."""

from ndc.serving.autodrm.answer import answer, refuse
from ndc.serving.autodrm.mail import RequestMail

__all__ = ["RequestMail", "answer", "refuse"]
