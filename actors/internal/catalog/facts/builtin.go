package facts

import "regexp"

// Values of pg_proc.provolatile.
const (
	immutable = "i"
	volatile  = "v"
)

// builtinRules refine what the volatility of a built-in function says. The
// first that matches its name applies.
var builtinRules = []struct {
	names *regexp.Regexp
	flags Flags
}{
	{whole(`now|transaction_timestamp|statement_timestamp|age`), Clock},
	{whole(`current_setting`), ReadsSettings},
	{whole(`timezone|pg_typeof|pg_column_size|pg_collation_for`), 0},
	{whole(`random.*|array_shuffle|array_sample|gen_random_uuid|uuidv.|clock_timestamp|timeofday|system|bernoulli`), Volatile},
	{whole(`txid_current|pg_current_xact_id|pg_get_publication_tables`), Volatile | NeedsPrimary},
	{whole(`query_to_xml.*|ts_stat|ts_rewrite`), Volatile | Unknown | WritesUnknown},
	{whole(`(table|schema|database)_to_xml.*`), Unknown},
	{whole(`pg_is_in_recovery|pg_is_wal_replay_paused|pg_last_(wal|xact)_.*|pg_.*_size|pg_stat_get_.*|pg_partition_.*|pg_sleep.*|` +
		`pg_blocking_pids|pg_lock_status|pg_control_.*|current_query|lo_get`), Volatile | Catalog},
}

// introspective matches the stable functions that answer for one backend, one
// server or the catalog.
var introspective = whole(`_?pg_.*|has_.*|txid_.*|inet_(client|server)_.*|to_reg.*|reg.*|.*_description|mxid_age|` +
	`format_type|row_security_active|version`)

// inertExtensions matches the volatile C functions of contrib that write no table.
var inertExtensions = whole(`uuid_generate_.*|gen_random_.*|gen_salt|pgp_.*|normal_rand|moddatetime|insert_username|` +
	`system_rows|system_time|pg_stat_statements.*|pg_buffercache.*|pgstat.*|ssl_.*|set_limit`)

func whole(pattern string) *regexp.Regexp { return regexp.MustCompile("^(?:" + pattern + ")$") }

// builtinFlags describes a function that came with PostgreSQL. One of a later
// version is judged by its volatility and the family that its name puts it in.
func builtinFlags(name, volatility string) Flags {
	if volatility == immutable {
		if name == "pg_walfile_name" || name == "pg_walfile_name_offset" {
			return Catalog | NeedsPrimary // they read the timeline
		}
		return 0
	}
	for _, rule := range builtinRules {
		if rule.names.MatchString(name) {
			return rule.flags
		}
	}
	switch {
	case volatility == volatile:
		return Volatile | NeedsPrimary
	case introspective.MatchString(name):
		return Catalog
	}
	return 0
}
