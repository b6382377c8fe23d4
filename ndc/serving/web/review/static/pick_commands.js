// The commands that change picks, and those of the f-k and beam power panels, which work at a pick.

const ERRORS_S = [0.05, 0.1, 0.2, 0.5, 1, 2];
// An f-k window opens this many of the band's longest periods before a pick, and closes so many after.
const WINDOW_PERIODS = [0.5, 3];
const LEAST_WINDOW_S = [0.3, 2];
const PICK_BEFORE_WINDOW_S = 3;
const MAIN_WAVE = { P: /^(P[gbn]?|PKP\w*)$/, S: /^(S[gbn]?|Lg)$/ };

export function pickCommands(session, section, panel, power, tell) {
  const nearest = (items, time) => items.toSorted((a, b) => Math.abs(a.time - time) - Math.abs(b.time - time))[0];

  // The pick is looked up when the action's turn comes, since an earlier one may make or move it.
  function withPick(make, id = section.pointedPick?.id) {
    return session.act(({ picks }) => {
      const pick = picks.find((each) => each.id === (id ?? section.chosenPick));
      if (!pick) return tell("Choose a pick first: click it, or press n.");
      if (pick !== section.pick) section.choosePick(pick);
      return make(pick);
    });
  }
  const change = (fields, id) => withPick((pick) => ({ do: "change", pick: pick.id, ...fields(pick) }), id);

  async function choosingNew(action) {
    const known = new Set(session.state.picks.map((pick) => pick.id));
    await session.send(action);
    const added = session.state.picks.find((pick) => !known.has(pick.id));
    if (added) section.choosePick(added);
  }

  async function move(pick, time) {
    const isDone = await session.send({ do: "change", pick: pick.id, time });
    const moved = session.state.picks.find((each) => each.id === pick.id);
    if (isDone && pick.backazimuth_deg !== null && moved.backazimuth_deg === null) {
      tell(
        "The pick has left the wave that its direction was measured on. At an array, f and then g measure it again.",
      );
    }
  }

  function put(phase, mayMove) {
    const place = section.place;
    if (!place) return;
    session.inTurn(async () => {
      const own = section.picksOf(place.row).filter((pick) => MAIN_WAVE[phase].test(pick.phase));
      const pick = mayMove && (own.find((each) => each === section.pick) ?? nearest(own, place.time));
      if (!pick) return choosingNew({ do: "add", station: place.row.name, time: place.time, phase });
      section.chosenPick = pick.id;
      section.chooseRow(place.row);
      await move(pick, place.time);
    });
  }

  // The pick in hand may pass another, so a pointer that rests does not choose again.
  let nudgedAt = null;
  function nudge(samples) {
    const id = section.pointer === nudgedAt ? null : undefined;
    nudgedAt = section.pointer;
    change((pick) => ({ time: pick.time + samples * Math.max(1 / (section.row.rate_hz ?? 100), 0.001) }), id);
  }
  const motion = (way) => change((pick) => ({ first_motion: pick.first_motion === way ? "" : way }));
  const toggle = (flag, id) =>
    change(
      (pick) => ({ counts: [..."TAS"].filter((each) => pick.counts.includes(each) !== (each === flag)).join("") }),
      id,
    );
  const attach = ({ station, time }) => session.inTurn(() => choosingNew({ do: "attach", station, time }));
  const tickOf = (id) => document.querySelector(`[data-pick="${id}"] .ticked`);

  function step(by) {
    const order = [...document.querySelectorAll("[data-pick]")].map((row) => Number(row.dataset.pick));
    const at = order.indexOf(section.chosenPick);
    const id = order.at((at < 0 ? Math.min(by, 0) : at + by) % order.length);
    const pick = session.state.picks.find((each) => each.id === id);
    section.pointer = null;
    if (pick) section.choosePick(pick, Math.max(24 / (section.band[0] ?? 1), 8));
  }

  function analyseWindow(row, start, end, by = panel) {
    const array = row.parent ?? row;
    by.analyse(array, start - row.zero + array.zero, end - row.zero + array.zero);
  }

  // Does some work at the chosen pick, or else at the pointer.
  function atPick(work) {
    const pointed = section.place;
    session.inTurn(() => {
      const { row, time } = section.pick ? { row: section.row, time: section.pick.time } : (pointed ?? {});
      if (row) work(row, time);
    });
  }

  return {
    move: (pick, time) => session.inTurn(() => move(pick, time)),
    window: analyseWindow,
    attach,
    toggle,
    nextPick: () => session.inTurn(() => step(1)),
    previousPick: () => session.inTurn(() => step(-1)),
    setP: () => put("P", true),
    setS: () => put("S", true),
    addP: () => put("P", false),
    addS: () => put("S", false),
    earlier: () => nudge(-1),
    later: () => nudge(1),
    muchEarlier: () => nudge(-10),
    muchLater: () => nudge(10),
    setError: ({ key }) => change(() => ({ time_error_s: ERRORS_S[key - 1] })),
    motionUp: () => motion("up"),
    motionDown: () => motion("down"),
    toggleTime: () => toggle("T"),
    toggleAzimuth: () => toggle("A"),
    toggleSlowness: () => toggle("S"),
    deletePick: ({ pick: id }) => withPick((pick) => ({ do: "delete", picks: [pick.id] }), id),
    rename: () => withPick((pick) => document.querySelector(`[data-pick="${pick.id}"] [data-set=phase]`).select()),
    tick: () => withPick((pick) => void (tickOf(pick.id).checked ^= true)),
    split: () =>
      session.act(({ picks }) => {
        const ticked = picks.map((pick) => pick.id).filter((id) => tickOf(id).checked);
        return ticked.length
          ? { do: "split", picks: ticked }
          : tell("First tick the picks that belong to another event.");
      }),
    attachNearest() {
      const { row, time } = section.place ?? {};
      const inView = (each) => section.view.from < each.time - row.zero && each.time - row.zero < section.view.to;
      const found = row && nearest(section.detectionsOf(row).filter(inView), time);
      if (found) attach(found);
      else tell("This row has no detection (▲) in view.");
    },
    analyse: () =>
      atPick((row, time) => {
        const [before_s, after_s] = WINDOW_PERIODS.map((periods, n) =>
          Math.max(periods / (section.band[0] ?? 1), LEAST_WINDOW_S[n]),
        );
        analyseWindow(row, time - before_s, time + after_s);
      }),
    beamPower: () => atPick((row, time) => analyseWindow(row, time, time, power)),
    beamPowerOfWindow: () => panel.window && power.analyse(panel.row, panel.window.start, panel.window.end),
    playBeamPower: () => power.play(),
    saveBeamPower: ({ form }) => power.save(form),
    closeDirection: () => panel.close(),
    closeBeamPower: () => power.close(),
    closeAnalyses: () => [panel, power].forEach((each) => each.close()),
    steerByDirection: () => (panel.found ? section.steer(panel.row.name, panel.found) : tell("Run f-k first, with f.")),
    keepDirection: () =>
      session.inTurn(async () => {
        await panel.settled;
        const { found, window, row } = panel;
        if (!found) return tell("Run f-k first, with f.");
        const inside = section
          .picksOf(row)
          .filter(({ time }) => window.start - PICK_BEFORE_WINDOW_S <= time && time <= window.end);
        const pick = inside.find((each) => each === section.pick) ?? nearest(inside, window.start);
        if (!pick) return tell(`${row.name} has no pick in this window. Add one first.`, true);
        const { backazimuth_deg, backazimuth_error_deg, slowness_s_km, slowness_error_s_km } = found;
        const direction = { backazimuth_deg, backazimuth_error_deg, slowness_s_km, slowness_error_s_km };
        if (!(await session.send({ do: "change", pick: pick.id, direction }))) return;
        section.steer(row.name, found);
        tell(`${pick.phase} at ${pick.station} now has this direction.`);
      }),
  };
}
