(** * The graph on one side of a row: certify/checker/rules/cases.py *)
Require Export Graph.

(** The gap of a kink or a jump, its value where the gap is < 0, and its value elsewhere. *)
Definition switch (n : node) : option (polynomial * polynomial * polynomial) :=
  match n with
  | Call Abs i => Some (symbol i, neg (symbol i), symbol i)
  | Maximum i j => Some (sub (symbol i) (symbol j), symbol j, symbol i)
  | Select test i j => Some (symbol test, symbol j, symbol i)
  | _ => None
  end.

Fixpoint leading (p : polynomial) : Exact.t := match p with Const c => c | Horner _ _ b => leading b end.

(** The branch that a node takes where the row is <= 0, or < 0 if [strict]. *)
Definition branch (g : graph) (row : polynomial) (strict : bool) (n : node) : option polynomial :=
  match switch n with
  | Some (gap, under, over) =>
    let gap := multiply_out g [] gap in
    let slope := match gap with Const _ => Exact.zero | _ => Exact.mul (leading gap) (Exact.inv (leading row)) end in
    match sub gap (scale slope row) with
    | Const shift =>
      let level := Exact.leb slope Exact.zero in let raised := Exact.leb Exact.zero shift in
      if level &&& raised then Some over
      else if Exact.leb Exact.zero slope &&& Exact.leb shift Exact.zero
              &&& match n with Select _ _ _ => negb raised ||| strict | _ => true end then Some under else None
    | _ => None
    end
  | None => None
  end.

(** From the inside outward, since a gap may hold other kinks. *)
Definition on_one_side (g : graph) (row : polynomial) (strict : bool) : graph :=
  let row := multiply_out g [] row in
  Pos.peano_rect _ g (fun i g =>
    match match Map.find i (nodes g) with Some n => branch g row strict n | None => None end with
    | Some p => Graph (Map.add i (Sum p) (nodes g)) (users g) (unused g)
    | None => g
    end) (unused g).

Section Soundness.
  Context (z : positive -> R) (strict : bool).
  Let holds (row : polynomial) := if strict then value z row < 0 else value z row <= 0.

  Lemma branch_sound g row n p :
    solves z g -> holds row -> branch g row strict n = Some p -> node_value z n = value z p.
  Proof.
    unfold branch, holds. intros solved side.
    destruct (switch n) as [((gap, under), over)|] eqn:switched; [|discriminate].
    set (slope := match multiply_out g [] gap with Const _ => _ | _ => _ end). clearbody slope.
    destruct (sub _ _) as [shift|] eqn:rest; [apply (f_equal (value z)) in rest | discriminate].
    rewrite value_sub, value_scale, value_multiply_out in rest by exact solved. cbn [value] in rest.
    assert (forall b : bool, Some (if b then over else under) = Some p ->
              (if b then 0 <= value z gap else match n with Select _ _ _ => value z gap < 0 | _ =>
                value z gap <= 0 end) ->
              node_value z n = value z p) as taken.
    { clear rest side. destruct n as [| | | |[]| |]; try discriminate; injection switched as <- <- <-; intros [] [= <-];
        rewrite ?value_sub, ?value_neg, !value_symbol; intros; cbn [node_value applied];
        auto using Rabs_pos_eq, Rabs_left1; unfold Rmax; destruct (Rle_dec _ _); lra. }
    assert (value z row <= 0) by (destruct strict; lra). pose proof Exact.real_zero.
    destruct (Exact.leb_spec slope Exact.zero), (Exact.leb_spec Exact.zero shift);
      try (intros chosen; apply (taken true chosen); nra);
      (destruct (Exact.leb_spec Exact.zero slope); [destruct (Exact.leb_spec shift Exact.zero)|]; try discriminate);
      (assert (value z gap <= real shift) by nra); destruct n; try discriminate switched;
      try (intros chosen; apply (taken false chosen); lra);
      (destruct strict; [intros chosen; apply (taken false chosen); nra | discriminate]).
  Qed.

  Theorem solves_on_one_side g row : solves z g -> holds row -> solves z (on_one_side g row strict).
  Proof.
    unfold on_one_side. intros solved side.
    assert (plain : holds (multiply_out g [] row)) by (unfold holds; now rewrite value_multiply_out).
    induction (unused g) as [|i IH] using Pos.peano_ind; [exact solved|]. rewrite Pos.peano_rect_succ.
    destruct (Map.find i _) as [n|] eqn:found; [destruct (branch _ _ _ n) as [p|] eqn:taken|]; try exact IH.
    intros j m. cbn [nodes]. destruct (Pos.eq_dec j i) as [->|other]; [rewrite Map.gss | rewrite Map.gso by exact other;
      apply IH].
    intros [= <-]. rewrite (IH _ _ found). exact (branch_sound _ _ _ _ IH plain taken).
  Qed.
End Soundness.
#[global] Opaque on_one_side.
