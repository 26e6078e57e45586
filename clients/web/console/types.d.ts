// What the console's pages about a person pass around. docs/routes.md describes the server's side.

/** What main.js gives to each view. */
export interface App {
  connected: boolean;
  hello: any;
  status: any;
  options: any;
  params: URLSearchParams;
  on(type: string, listener: (message: any) => void): void;
  /** Calls the listener now, and at every change of the above. */
  watch(listener: () => void): void;
}

export interface Person {
  id: number;
  name: string;
  birth_year: number | null;
  notes: string;
  sessions: number;
}

export interface Rating {
  name: string;
  function: string | null;
  own_words: string | null;
  rating: number;
}

export interface Visit {
  id: number;
  taken: string;
  ratings: Rating[];
  effects: string[] | null;
  note: string;
}

/** An assessment as it is listed. */
export interface Listed {
  id: string;
  name: string;
  taken: string;
  eyes: string;
  montage: string;
  clean_s: number;
  person_id: number | null;
  recording: string | null;
  from_amplifier: boolean;
  has_protocol: boolean;
  suggestion: { text: string } | null;
}

/** One of the steps in a row of them. */
export interface Step {
  element: any;
  done(): boolean;
  summary(): string;
  enter?(): void;
  leave?(): void;
}
