"""AutoDRM: IMS2.0 request messages in, data messages out."""

from ndc.services.autodrm.answer import Reply, answer
from ndc.services.autodrm.request import MAX_REQUEST_BYTES

__all__ = ["MAX_REQUEST_BYTES", "Reply", "answer"]
