(** * Linear proofs, whose rest a box absorbs: certify/checker/enclosing/linear.py, and 5.4 and 6.2 of the specification *)
Require Export Graph.

Definition bounds := Map.t (Exact.t * Exact.t).

(** z is in the box whose sides have grown by t times their width at each end. *)
Definition grown (t : R) (z : positive -> R) (i : positive) (l u : Exact.t) : Prop :=
  real l - t * (real u - real l) <= z i <= real u + t * (real u - real l).
Definition in_grown (t : R) (z : positive -> R) (B : bounds) : Prop :=
  forall i l u, Map.find i B = Some (l, u) -> grown t z i l u.
Definition in_bounds := in_grown 0.

Lemma in_grown_add t z B i l u : in_grown t z B -> grown t z i l u -> in_grown t z (Map.add i (l, u) B).
Proof.
  intros before new j l' u'. destruct (Pos.eq_dec j i) as [->|]; [rewrite Map.gss; now intros [= <- <-]|].
  rewrite Map.gso by easy. apply before.
Qed.

Lemma in_grown_empty t z : in_grown t z (Map.empty _).
Proof. intros i l u. now rewrite Map.gempty. Qed.

(** The maximum of a linear function on the box. *)
Fixpoint largest (B : bounds) (p : polynomial) : option Exact.t :=
  match p with
  | Const c => Some c
  | Horner i a (Const c) =>
    match Map.find i B, largest B a with
    | Some (l, u), Some rest => Some (Exact.add rest (Exact.mul c (if Exact.leb Exact.zero c then u else l)))
    | _, _ => None
    end
  | _ => None
  end.

(** How fast that maximum rises as the box grows. *)
Fixpoint spread (B : bounds) (p : polynomial) : Exact.t :=
  match p with
  | Horner i a (Const c) =>
    match Map.find i B with
    | Some (l, u) => Exact.add (spread B a) (Exact.mul (Exact.abs c) (Exact.sub u l))
    | None => Exact.zero
    end
  | _ => Exact.zero
  end.

Definition absorbed (B : bounds) (p : polynomial) : bool :=
  match largest B p with Some top => Exact.leb top Exact.zero | None => false end.

Lemma absorbed_grown t z B p : in_grown t z B -> absorbed B p = true -> value z p <= t * real (spread B p).
Proof.
  intros within. pose proof Exact.real_zero as null.
  enough (forall top, largest B p = Some top -> value z p <= real top + t * real (spread B p)) as bounded.
  { unfold absorbed. destruct (largest B p) as [top|]; [specialize (bounded _ eq_refl) | easy].
    destruct (Exact.leb_spec top Exact.zero); [lra | easy]. }
  induction p as [c|i a IH [c|] _]; simpl; [intros ? [= <-]; nra | | easy].
  destruct (Map.find i B) as [(l, u)|] eqn:found, (largest B a); intros ? [= <-].
  specialize (IH _ eq_refl). destruct (within _ _ _ found). evaluate.
  destruct (Exact.leb_spec Exact.zero c); [rewrite Rabs_right by lra | rewrite Rabs_left by lra]; nra.
Qed.

Theorem linear_proof_sound z B p : in_bounds z B -> absorbed B p = true -> value z p <= 0.
Proof. intros within proof. pose proof (absorbed_grown _ _ _ _ within proof). lra. Qed.

(** ** The box that absorbs the rest of its own proof *)

(** [below] and [above] are what the multipliers leave of the two faces. *)
Record faces := Faces { place : positive; least : Exact.t; most : Exact.t; below : polynomial; above : polynomial }.

Definition box_of (sides : list faces) : bounds :=
  fold_right (fun s => Map.add (place s) (least s, most s)) (Map.empty _) sides.

Definition box_proved (sides : list faces) : bool :=
  let B := box_of sides in
  forallb (fun s => let face p := absorbed B p &&& negb (Exact.leb (Exact.sub (most s) (least s)) (spread B p)) in
                    negb (Exact.leb (most s) (least s)) &&& face (below s) &&& face (above s)) sides.

Lemma least_growth z sides : Forall (fun s => real (least s) < real (most s)) sides ->
  exists t, 0 <= t /\ Forall (fun s => grown t z (place s) (least s) (most s)) sides /\
    (t = 0 \/ exists s, In s sides /\ let reach := t * (real (most s) - real (least s)) in
                        (z (place s) = real (least s) - reach \/ z (place s) = real (most s) + reach)).
Proof.
  unfold grown. induction 1 as [|s sides wide others (t & positive & within & tight)]; [exists 0; auto with real|].
  set (gap := Rmax (real (least s) - z (place s)) (z (place s) - real (most s))).
  assert (real (least s) - z (place s) <= gap /\ z (place s) - real (most s) <= gap /\
          (gap = real (least s) - z (place s) \/ gap = z (place s) - real (most s)))
    by (unfold gap, Rmax; destruct (Rle_dec _ _); lra).
  destruct (Rle_dec gap (t * (real (most s) - real (least s)))).
  - exists t. split; [easy|]. split; [constructor; [lra | easy]|].
    destruct tight as [|(other & ? & ?)]; [auto | right; exists other; simpl; auto].
  - set (u := gap / (real (most s) - real (least s))).
    assert (u * (real (most s) - real (least s)) = gap) by (unfold u; field; lra). assert (t < u) by nra.
    exists u. split; [lra|]. split; [constructor; [lra|] | right; exists s; split; simpl; [auto | lra]].
    generalize (Forall_and others within). apply Forall_impl. intros other. nra.
Qed.

(** A face's proved bound moves more slowly than the face. *)
Theorem box_sound z sides : box_proved sides = true ->
  (forall s, In s sides -> real (least s) - z (place s) <= value z (below s) /\
    z (place s) - real (most s) <= value z (above s)) ->
  in_bounds z (box_of sides).
Proof.
  unfold box_proved. rewrite forallb_forall. intros proved faces.
  destruct (least_growth z sides) as (t & positive & within & tight).
  { apply Forall_forall. intros s ((wide & _)%both & _)%proved%both. now destruct (Exact.leb_spec (most s) (least s)). }
  assert (B : in_grown t z (box_of sides)) by (clear - within; induction within; simpl;
    auto using in_grown_empty, in_grown_add).
  destruct tight as [->|(s & listed & face)]; [easy|]. destruct positive as [outside|<-]; [exfalso | easy].
  assert (lags : forall p, absorbed (box_of sides) p &&&
    negb (Exact.leb (Exact.sub (most s) (least s)) (spread (box_of sides) p)) = true ->
                 value z p < t * (real (most s) - real (least s))).
  { intros p (reach%(absorbed_grown _ _ _ _ B) & slower)%both.
    destruct (Exact.leb_spec (Exact.sub (most s) (least s)) (spread (box_of sides) p)); [easy|].
    evaluate in *. nra. }
  destruct (faces _ listed). apply proved, both in listed as ((_ & L%lags)%both & U%lags). simpl in face. lra.
Qed.
