"""Makes psycopg calls for the soak. Each request and reply is one line of JSON."""

import json
import re
import sys

import psycopg

conn = None
for line in sys.stdin:
    verb, *words = json.loads(line)
    if verb == "close":
        conn.close()
        continue
    reply = {}
    try:
        if verb == "connect":
            conn = psycopg.connect(words[0], autocommit=True, prepare_threshold=1)
        else:
            cursor = conn.execute(re.sub(r"\$\d", "%s", words[0]), words[1:])
            if cursor.description:
                reply["value"] = cursor.fetchone()[0]
    except psycopg.Error as error:
        lost = "lost" if isinstance(error, psycopg.OperationalError) else ""
        reply = {"code": error.sqlstate or lost, "message": repr(error)}
    print(json.dumps(reply), flush=True)
