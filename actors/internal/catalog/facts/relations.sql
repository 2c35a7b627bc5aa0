WITH found AS (
  SELECT c.oid, c.relname, c.relkind, c.relpersistence, c.relispartition, c.relrowsecurity,
         CASE WHEN n.nspname = 'information_schema' THEN 'standard'
              WHEN c.oid < 16384 OR n.nspname = 'pg_catalog' THEN 'system'
              ELSE 'user' END AS origin
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
  WHERE (c.relname = ANY (:names) OR c.oid = ANY (:oids)) AND c.relkind NOT IN ('i', 'I', 'c')
), own AS (
  SELECT * FROM found WHERE origin = 'user'
)
SELECT 'relation', oid, relname::text, concat_ws(' ', relkind, relpersistence, relispartition, origin), '' FROM found
UNION ALL SELECT 'rule', c.oid, ev_type::text, '', concat(ev_action, ' ', ev_qual)
  FROM own c JOIN pg_rewrite ON ev_class = c.oid
UNION ALL SELECT 'policy', c.oid, polcmd::text, '', concat(polqual, ' ', polwithcheck)
  FROM own c JOIN pg_policy ON polrelid = c.oid WHERE c.relrowsecurity
UNION ALL SELECT 'child', c.oid, inhrelid::text, '', ''
  FROM own c JOIN pg_inherits ON inhparent = c.oid
UNION ALL SELECT 'parent', c.oid, inhparent::text, '', ''
  FROM own c JOIN pg_inherits ON inhrelid = c.oid
UNION ALL SELECT 'referrer', c.oid, conrelid::text, concat_ws(' ', confupdtype, confdeltype), ''
  FROM own c JOIN pg_constraint ON confrelid = c.oid
UNION ALL SELECT 'trigger', c.oid, tgfoid::text, tgtype::text, concat(tgqual)
  FROM own c JOIN pg_trigger ON tgrelid = c.oid WHERE NOT tgisinternal OR tgconstrrelid = 0
UNION ALL SELECT 'default', c.oid, '', '', adbin::text
  FROM own c JOIN pg_attrdef ON adrelid = c.oid
UNION ALL SELECT 'check', c.oid, '', '', conbin::text
  FROM own c JOIN pg_constraint ON conrelid = c.oid WHERE contype = 'c'
UNION ALL SELECT 'column', c.oid, atttypid::text, attidentity::text, ''
  FROM own c JOIN pg_attribute ON attrelid = c.oid WHERE atttypid >= 16384 OR attidentity <> '';
