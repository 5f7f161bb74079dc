package lcp

import (
	"testing"
	"time"

	"pppq/lcp/fsm"
)

func TestHurryAsksMoreOftenButForAsLong(t *testing.T) {
	d := start(t, nil)
	began := d.now
	d.Hurry(d.now, 0)
	inFirstRestart := 0
	for d.State() == fsm.RequestSent {
		if d.Deadline().Sub(began) < 3*time.Second {
			inFirstRestart++
		}
		d.now = d.Deadline()
		d.Tick(d.now)
	}
	if took := d.now.Sub(began); inFirstRestart < 4 || took < 30*time.Second || took > 45*time.Second {
		t.Errorf("it asked again %d times in the first 3 s, and gave up after %v", inFirstRestart, took)
	}
}

func TestHurriedEndStaysOpenWhenItsAckWasLost(t *testing.T) {
	for _, hurried := range []bool{true, false} {
		d := start(t, nil)
		if hurried {
			d.Hurry(d.now, 0)
		}
		const request = "01 01 0506 01020304"
		d.say("02" + d.said[0][2:4] + d.said[0][8:])
		d.say(request)
		if d.State() != fsm.Opened {
			t.Fatalf("the state is %v", d.State())
		}
		d.now = d.now.Add(3 * time.Second)
		d.say(request)
		if open := d.State() == fsm.Opened; open != hurried {
			t.Errorf("hurried %v: the state is %v", hurried, d.State())
		}
	}
}

func TestLossDoesNotCostAPeerThatAgreedItsReports(t *testing.T) {
	d := start(t, nil)
	d.Hurry(d.now, 0)
	d.say("02" + d.said[0][2:4] + d.said[0][8:])
	for range 2 * unansweredWithLQR {
		d.now = d.Deadline()
		d.Tick(d.now)
	}
	if d.WithheldLQR() {
		t.Errorf("the last request was %s", d.said[len(d.said)-1])
	}
}
