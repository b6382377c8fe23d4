"""A CD-1.1 station and a consumer with the habits that were seen in GMS and in EdgeCWB.

They share the frames' codecs with our own ends, and nothing of the conversation.
"""
