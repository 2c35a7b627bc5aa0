WITH found AS (
  SELECT p.oid, p.proname, p.provolatile,
         CASE WHEN p.oid < 16384 THEN 'builtin' WHEN l.lanname = 'internal' THEN 'c' ELSE l.lanname END AS language,
         -- whether t.f can mean f(t), for a row t
         p.pronargs - p.pronargdefaults <= 1 AND p.prokind <> 'p' AND EXISTS (
           SELECT FROM pg_type t WHERE t.oid = p.proargtypes[0] AND t.typtype IN ('c', 'd', 'p') AND t.typname <> 'internal'
         ) AS takes_row,
         p.prosrc, concat(:body, ' ', p.proargdefaults) AS trees
  FROM pg_proc p JOIN pg_language l ON l.oid = p.prolang
  WHERE p.proname = ANY (:names) OR p.oid = ANY (:oids)
)
SELECT 'function', oid, proname::text, concat_ws(' ', provolatile, takes_row, language),
       CASE WHEN language IN ('sql', 'plpgsql') THEN prosrc ELSE '' END FROM found
UNION ALL SELECT 'body', oid, '', '', trees FROM found WHERE oid >= 16384
UNION ALL SELECT 'support', f.oid, support::text, '', ''
  FROM found f JOIN pg_aggregate ON aggfnoid = f.oid,
       unnest(ARRAY[aggtransfn, aggfinalfn, aggcombinefn, aggmtransfn, aggminvtransfn, aggmfinalfn]::oid[]) support
  WHERE f.oid >= 16384 AND support <> 0
UNION ALL SELECT 'conversion', oid, typname::text, '', '' FROM pg_type WHERE typname = ANY (:names)
UNION ALL SELECT 'keyword', 0, word, '', '' FROM pg_get_keywords() WHERE word::name = ANY (:names);
