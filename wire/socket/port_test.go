package socket

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"
)

func TestAPortHoldsBackAWriterAndDeliversAfterClose(t *testing.T) {
	want, carrier := noise(1<<20), make(bell, 1)
	p := NewPort(carrier, nil)
	go func() {
		_, _ = p.Conn().Write(want)
		_ = p.Conn().Close()
	}()
	var got []byte
	for buf := make([]byte, len(want)); ; {
		carrier.wait(t)
		n, err := p.Take(buf)
		if got = append(got, buf[:n]...); n > chunkSize {
			t.Fatalf("it held %d bytes", n)
		}
		if errors.Is(err, net.ErrClosed) {
			break
		} else if errors.Is(err, io.EOF) {
			p.Shut()
		}
	}
	if !bytes.Equal(got, want) {
		t.Errorf("%d of %d bytes", len(got), len(want))
	}
}

func TestAPortCountsWhatIsReadAndWhatIsDiscarded(t *testing.T) {
	carrier := make(bell, 1)
	p := NewPort(carrier, nil)
	p.Put(noise(3 * consumedStep))
	_, err := io.ReadFull(p.Conn(), make([]byte, consumedStep-1))
	if check(t, err); len(carrier) != 0 || p.Consumed() != 0 {
		t.Error("the carrier was told of a small read")
	}
	_, err = p.Conn().Read(make([]byte, 1))
	if check(t, err); len(carrier) != 1 || p.Consumed() != consumedStep {
		t.Error("the carrier was not told")
	}
	p.Conn().Abort()
	p.Put([]byte{1})
	if n := p.Consumed(); n != 2*consumedStep+1 {
		t.Errorf("%d bytes were discarded", n)
	}
}

func TestAPortKeepsItsInputWhenItFails(t *testing.T) {
	p, lost := NewPort(make(bell, 1), nil), errors.New("lost")
	c := p.Conn()
	b := attach(c)
	check(t, c.Send([]byte("never sent")))
	p.Put([]byte("last words"))
	p.Fail(lost)
	if got, err := receive(t, c, b); string(got) != "last words" || err != lost || !c.Hungup() {
		t.Errorf("read %q, %v", got, err)
	}
	if n, _ := p.Take(make([]byte, 1)); n != 0 || c.Send([]byte{1}) != lost {
		t.Error("it still takes output")
	}
}

func TestAbortDropsWhatHasNotLeft(t *testing.T) {
	piece := noise(100_000)
	eachDriver(t, func(t *testing.T) {
		c, peer := connect(t, listen(t, "tcp"))
		attach(c)
		for c.Unsent() == 0 {
			check(t, c.Send(piece))
		}
		c.Abort()
		if _, err := io.Copy(io.Discard, peer); err == nil {
			t.Error("the peer read to an orderly end")
		}
	})
}
