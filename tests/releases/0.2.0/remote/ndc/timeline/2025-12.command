{"format": 1, "time_ns": 1767222060000000000, "kind": "command", "text": "#cfb48564 log: given", "user": "someone"}
{"format": 1, "time_ns": 1767222060000000000, "kind": "command", "text": "#47f603cc status: given", "user": "someone"}
{"format": 1, "time_ns": 1767222062520791667, "kind": "command", "text": "#cfb48564 log: done: 2 entries", "user": "someone"}
{"format": 1, "time_ns": 1767222062572791667, "kind": "command", "text": "#47f603cc status: refused: status is not among the commands that duty may give here", "user": "someone"}
{"format": 1, "time_ns": 1767222180000000000, "kind": "command", "text": "#2688d251 centre: given", "user": "someone"}
