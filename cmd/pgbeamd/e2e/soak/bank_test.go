package soak

import (
	"fmt"
	"strconv"
	"testing"
)

const (
	accounts       = 200
	openingBalance = 1000
	marks          = 4 // the values that each client gives to app.mark
)

// schema has no unique key on transfers, so that one made twice shows.
func schema() string {
	sql := fmt.Sprintf(`
		CREATE TABLE accounts(id int PRIMARY KEY, balance bigint NOT NULL);
		INSERT INTO accounts SELECT generate_series(1, %d), %d;
		CREATE TABLE transfers(client text, n int, payer int, payee int, amount int);
		CREATE TABLE letters(mark text);
		CREATE POLICY own ON letters USING (mark = current_setting('app.mark', true));`,
		accounts, openingBalance)
	for _, kind := range drivers {
		sql += fmt.Sprintf(`
			CREATE TABLE tally_%[1]s AS SELECT 0 AS n;
			INSERT INTO letters SELECT '%[1]s-' || generate_series(1, %[2]d);`,
			kind.name, marks)
	}
	return sql + `
		ALTER TABLE letters ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		GRANT ALL ON ALL TABLES IN SCHEMA public TO other;`
}

// An outcome is what a client knows of one of its transfers.
type outcome int

const (
	undone  outcome = iota // it never asked to commit
	unknown                // it asked, and heard no answer
	acknowledged
)

// auditBank compares the primary's tables with each other, and with what the
// clients were told.
func auditBank(t *testing.T, w *world, clients crowd) {
	const unexplained = `
		SELECT id, balance FROM accounts WHERE balance <> %d
			+ (SELECT coalesce(sum(amount), 0) FROM transfers WHERE payee = id)
			- (SELECT coalesce(sum(amount), 0) FROM transfers WHERE payer = id)`
	if rows := w.primary.SQL(t, w.database, fmt.Sprintf(unexplained, openingBalance)); len(rows) > 0 {
		t.Errorf("these balances do not follow from the transfers: %v", rows)
	}
	for _, c := range clients.members {
		recorded := make([]int, len(c.transfers))
		for _, row := range w.primary.SQL(t, w.database, "SELECT n FROM transfers WHERE client = '"+c.name+"'") {
			n, _ := strconv.Atoi(row[0]) // the column is an int
			recorded[n]++
		}
		var counts [acknowledged + 1]int
		for n, told := range c.transfers {
			counts[told]++
			switch {
			case recorded[n] > 1:
				t.Errorf("%s: transfer %d was made %d times", c.name, n, recorded[n])
			case recorded[n] == 0 && told == acknowledged:
				t.Errorf("%s: transfer %d was acknowledged and is missing", c.name, n)
			case recorded[n] == 1 && told == undone:
				t.Errorf("%s: transfer %d was made without a commit", c.name, n)
			}
		}
		t.Logf("%-14s %6d queries, %4d logins; transfers: %d acknowledged, %d unknown, %d undone; errors: %v",
			c.name, c.queries, c.logins, counts[acknowledged], counts[unknown], counts[undone], c.errors)
	}
}
