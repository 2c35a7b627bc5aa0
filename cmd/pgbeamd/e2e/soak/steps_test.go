package soak

import (
	"fmt"
	"strconv"
	"strings"
)

var steps = []func(*client) error{
	(*client).transferInBlock,
	(*client).transferInOneStatement,
	often((*client).readTotal),
	often((*client).readTally),
	(*client).changeMark,
	(*client).checkIdentity,
	often((*client).readLetters),
	often((*client).readLargeRow),
	(*client).useTemporaryTable,
	(*client).usePrepare,
	(*client).notify,
}

// often repeats a read, so that the cache answers it although writes are frequent.
func often(read func(*client) error) func(*client) error {
	return func(c *client) (err error) {
		for i := 0; i < 3 && err == nil; i++ {
			err = read(c)
		}
		return err
	}
}

// beginTransfer numbers a transfer and picks its accounts. The payer's is the
// lower, so that transfers lock in one order.
func (c *client) beginTransfer() (n, payer, payee, amount int) {
	c.transfers = append(c.transfers, undone)
	payer = 1 + c.random.IntN(accounts-1)
	return len(c.transfers) - 1, payer, payer + 1 + c.random.IntN(accounts-payer), c.random.IntN(199) - 99
}

// commit runs the statement that commits transfer n, and looks for its effect.
func (c *client) commit(n int, sql string, args ...any) error {
	c.transfers[n] = unknown
	if err := c.exec(sql, args...); err != nil {
		return err
	}
	c.transfers[n], c.session.committed = acknowledged, n
	return c.readTally()
}

func (c *client) transferInBlock() error {
	n, payer, payee, amount := c.beginTransfer()
	const credit = "UPDATE accounts SET balance = balance + $1::int WHERE id = $2::int"
	for _, statement := range []struct {
		sql  string
		args []any
	}{
		{"BEGIN", nil},
		{credit, []any{-amount, payer}},
		{"SAVEPOINT mistake", nil},
		{"SET app.mark = 'mistaken'", nil},
		{credit, []any{1, payer}},
		{"ROLLBACK TO mistake", nil},
		{credit, []any{amount, payee}},
		{"INSERT INTO transfers VALUES ($1::text, $2::int, $3::int, $4::int, $5::int)", []any{c.name, n, payer, payee, amount}},
		{"UPDATE tally_" + c.name + " SET n = $1::int", []any{n}},
	} {
		if err := c.exec(statement.sql, statement.args...); err != nil {
			return err
		}
	}
	if c.random.IntN(8) == 0 {
		return c.exec("ROLLBACK")
	}
	return c.commit(n, "COMMIT")
}

func (c *client) transferInOneStatement() error {
	n, payer, payee, amount := c.beginTransfer()
	// An earlier statement whose client gave up on it may still be running.
	return c.commit(n, `
		WITH made AS (INSERT INTO transfers VALUES ($1::text, $2::int, $3::int, $4::int, $5::int) RETURNING *),
		moved AS (
			UPDATE accounts SET balance = balance + CASE id WHEN payee THEN amount ELSE -amount END
			FROM made WHERE id IN (payer, payee))
		UPDATE tally_`+c.name+` AS tally SET n = greatest(tally.n, made.n) FROM made`,
		c.name, n, payer, payee, amount)
}

func (c *client) readTotal() error {
	return c.expect(strconv.Itoa(accounts*openingBalance), "SELECT sum(balance)::text FROM accounts")
}

// readTally expects the connection's own writes, from a cache or a replica too.
func (c *client) readTally() error {
	value, err := c.value("SELECT n::text FROM tally_" + c.name)
	if err != nil {
		return err
	}
	n, err := strconv.Atoi(value)
	if err != nil || n < c.session.committed || n >= len(c.transfers) || n > 0 && c.transfers[n] == undone {
		return fmt.Errorf("the tally is %q after transfer %d was acknowledged", value, c.session.committed)
	}
	return nil
}

func (c *client) changeMark() error {
	mark := fmt.Sprint(c.name, "-", 1+c.random.IntN(marks))
	var err error
	switch c.random.IntN(3) {
	case 0:
		err = c.exec("SET app.mark = '" + mark + "'")
	case 1:
		err = c.exec("SELECT set_config('app.mark', $1::text, false)", mark)
	default:
		mark, err = "", c.exec("RESET app.mark")
	}
	if err == nil {
		c.session.mark = mark
	}
	return err
}

func (c *client) checkIdentity() error {
	return c.expect(c.user+" "+c.session.mark, "SELECT current_user || ' ' || coalesce(current_setting('app.mark', true), '')")
}

// readLetters sends the same text as every other client, for rows that only this
// one may see.
func (c *client) readLetters() error {
	return c.expect(c.session.mark, "SELECT coalesce(string_agg(mark, ' '), '') FROM letters")
}

// readLargeRow has a text of its own, which drivers prepare under common names.
func (c *client) readLargeRow() error {
	copies := 1 << (5 * c.random.IntN(4))
	return c.expect(strings.Repeat(c.name, copies), "SELECT repeat('"+c.name+"', $1::int)", copies)
}

func (c *client) useTemporaryTable() error {
	if err := c.expect("false", "SELECT (to_regclass('pg_temp.scratch') IS NOT NULL)::text"); err != nil {
		return err
	}
	if c.random.IntN(10) > 0 {
		return nil // DDL empties the cache
	}
	return c.pinned("CREATE TEMP TABLE scratch AS SELECT '"+c.name+"' AS owner", "SELECT owner FROM scratch", "DROP TABLE scratch")
}

func (c *client) usePrepare() error {
	return c.pinned("PREPARE mine AS SELECT '"+c.name+"'", "EXECUTE mine", "DEALLOCATE mine")
}

// pinned makes something under a name that all clients use, and reads the
// client's name back from it. At times it leaves that for the daemon to clear up.
func (c *client) pinned(create, read, drop string) (err error) {
	defer func() {
		if err != nil && excusable(err) {
			c.hangUp() // it is not known what is left
		}
	}()
	if err := c.exec(create); err != nil {
		return err
	}
	if err := c.expect(c.name, read); err != nil {
		return err
	}
	if c.random.IntN(8) == 0 {
		c.hangUp()
		return nil
	}
	return c.exec(drop)
}

func (c *client) notify() error {
	return c.exec([]string{"LISTEN news", "NOTIFY news", "NOTIFY news", "UNLISTEN news"}[c.random.IntN(4)])
}
