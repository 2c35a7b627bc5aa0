SELECT 'operator', oprcode::oid, oprname::text, '', ''
FROM pg_operator WHERE oprname = ANY (:names) AND oid >= 16384 AND oprcode <> 0;
