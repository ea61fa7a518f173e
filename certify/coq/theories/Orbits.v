(** Pull-back and maximality, for an undisturbed map that need not be defined everywhere. *)
Local Open Scope nat_scope.

Section Orbits.
  Context {state : Type} (f : state -> state) (defined X : state -> Prop).

  Definition invariant (A : state -> Prop) : Prop := forall x, A x -> X x /\ defined x /\ A (f x).

  (** x, ..., f^(K-1)(x) are in X with each step defined, and f^K(x) is in the core. *)
  Fixpoint pull_back (K : nat) (core : state -> Prop) (x : state) : Prop :=
    match K with O => core x | S k => X x /\ defined x /\ pull_back k core (f x) end.

  Definition O_k (k : nat) : state -> Prop := pull_back k X.
  Definition O_infinity (x : state) : Prop := forall k, O_k k x.

  Lemma pull_back_grows core : invariant core -> forall K x, pull_back K core x -> pull_back (S K) core x.
  Proof.
    intros holds. induction K; intros x here; [exact (holds x here)|].
    destruct here as (allowed & step & later). exact (conj allowed (conj step (IHK _ later))).
  Qed.

  Theorem pull_back_invariant core K : invariant core -> invariant (pull_back K core).
  Proof. intros holds x here. exact (pull_back_grows core holds K x here). Qed.

  (** So it is not empty, and a membership test may stop as soon as an orbit is in the core. *)
  Theorem pull_back_holds_shorter core k K x :
    invariant core -> k <= K -> pull_back k core x -> pull_back K core x.
  Proof. intros holds shorter here. induction shorter; auto using pull_back_grows. Qed.

  Theorem invariant_within_O_infinity A x : invariant A -> A x -> O_infinity x.
  Proof.
    intros holds here k. revert x here.
    induction k; intros x here; destruct (holds x here) as (allowed & step & next); [assumption|].
    exact (conj allowed (conj step (IHk _ next))).
  Qed.

  Theorem invariant_O_k_is_maximal k : invariant (O_k k) ->
    (forall x, O_k k x <-> O_infinity x) /\ (forall A, invariant A -> forall x, A x -> O_k k x).
  Proof.
    intros holds. split.
    - intros x. split; [apply invariant_within_O_infinity; assumption | intros always; apply always].
    - intros A other x here. exact (invariant_within_O_infinity A x other here k).
  Qed.

  Fixpoint after (k : nat) (x : state) : state := match k with O => x | S k => after k (f x) end.

  (** A holds the core, which f keeps, and K steps lead from A into the core. *)
  Definition settles (core : state -> Prop) (K : nat) (A : state -> Prop) : Prop :=
    (forall x, core x -> A x /\ core (f x)) /\ forall x, A x -> core (after K x).

  Lemma pull_back_settles core K : invariant core -> settles core K (pull_back K core).
  Proof.
    intros holds. split.
    - intros x here. split; [exact (pull_back_holds_shorter _ 0 K x holds (Peano.le_0_n K) here) | now apply holds].
    - induction K; intros x here; [exact here | apply IHK, here].
  Qed.

  Lemma settles_later core K A : settles core K A -> forall M x, K <= M -> A x -> core (after M x).
  Proof.
    intros (kept & reached) M x later here%reached. induction later as [|M _ IH]; [exact here|].
    clear here. revert x IH. induction M as [|M step]; intros x IH; [now apply kept | now apply step].
  Qed.
End Orbits.

(** Robust pull-back: every disturbed orbit is defined and in X for K steps, and is then in the core. *)
Section Tubes.
  Context {state noise : Type} (f : state -> noise -> state) (defined : state -> noise -> Prop).
  Context (X : state -> Prop) (W : noise -> Prop).

  Fixpoint tube (K : nat) (core : state -> Prop) (x : state) : Prop :=
    match K with O => core x | S k => X x /\ forall w, W w -> defined x w /\ tube k core (f x w) end.

  Definition robust (A : state -> Prop) : Prop :=
    (exists x, A x) /\ (forall x, A x -> X x) /\ forall x w, A x -> W w -> defined x w /\ A (f x w).

  Theorem tube_claim core K : robust core -> robust (tube K core).
  Proof.
    intros holds. induction K as [|K ((x & here) & allowed & kept)]; [exact holds|].
    assert (grows : forall y, tube K core y -> tube (S K) core y) by (split; auto).
    split; [eauto|]. split; [now intros y (? & _)|]. intros y w (_ & later) (? & ?)%later. auto.
  Qed.

  Lemma tube_settles w core J A K : W w -> robust A -> settles (fun x => f x w) core J A ->
    settles (fun x => f x w) core (K + J) (tube K A).
  Proof.
    intros allowed holds settled. induction K as [|K (kept & reached)]; [exact settled|]. split.
    - intros x (here & next)%kept. destruct (tube_claim A K holds) as (_ & inside & steps).
      exact (conj (conj (inside x here) (fun v => steps x v here)) next).
    - intros x (_ & later). now apply reached, later.
  Qed.
End Tubes.
