WITH found AS (
  SELECT oid, typname, typbasetype, typelem, typdefaultbin
  FROM pg_type WHERE (typname = ANY (:names) OR oid = ANY (:oids)) AND oid >= 16384
)
SELECT 'type', oid, typname::text, greatest(typbasetype, typelem)::text, concat(typdefaultbin) FROM found
UNION ALL SELECT 'domain', t.oid, '', '', concat(conbin)
  FROM found t JOIN pg_constraint ON contypid = t.oid
UNION ALL SELECT 'cast', t.oid, castfunc::text, '', ''
  FROM found t JOIN pg_cast ON t.oid IN (castsource, casttarget) WHERE castfunc <> 0;
