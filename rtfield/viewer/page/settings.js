// Asking the run for a change.

// Returns why it was refused, or "" if it was made.
export async function request(change) {
  try {
    const headers = { "Content-Type": "application/json" };
    const answer = await fetch("settings", { method: "POST", headers, body: JSON.stringify(change) });
    return answer.ok ? "" : await answer.text();
  } catch {
    return "the run cannot be reached";
  }
}

export const canChange = ({ state, answering }) => answering && ["running", "paused"].includes(state);
