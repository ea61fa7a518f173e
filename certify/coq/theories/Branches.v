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

(** What is left of a node once a branch has made an argument constant, or the two sides of a jump equal. *)
Definition folded (plain : polynomial -> polynomial) (n : node) : option polynomial :=
  let given i (p : Exact.t -> polynomial) := match plain (symbol i) with Const c => Some (p c) | _ => None end in
  match n with
  | Call Inv i => given i (fun c => Const (Exact.inv c))
  | Power i k => given i (fun c => Const (Exact.pow c (Pos.to_nat k)))
  | Product i j => match given i (fun c => scale c (symbol j)) with
                   | None => given j (fun c => scale c (symbol i)) | found => found
                   end
  | Select _ i j => if same (plain (symbol i)) (plain (symbol j)) then Some (symbol i) else None
  | _ => None
  end.

(** From the inside outward, since a gap may hold other kinks. *)
Definition on_one_side (g : graph) (row : polynomial) (strict : bool) : graph :=
  let row := multiply_out g [] row in let depth := fuel g in
  let simpler g n := match branch g row strict n with None => folded (expand (as_sum g) depth) n | found => found end in
  Pos.peano_rect _ g (fun i g =>
    match match Map.find i (nodes g) with Some n => simpler g n | None => None end with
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

  Lemma folded_sound plain n p : (forall q, value z (plain q) = value z q) -> folded plain n = Some p ->
    node_value z n = value z p.
  Proof.
    intros keeps.
    assert (at_node : forall i, z i = value z (plain (symbol i))) by (intros; now rewrite keeps, value_symbol).
    destruct n as [| |i j|i k|[] i| |test i j]; try discriminate; cbn [folded node_value applied].
    - generalize (at_node i), (at_node j). destruct (plain (symbol i)); [|destruct (plain (symbol j))];
        intros I J [= <-]; rewrite value_scale, value_symbol; [now rewrite I | rewrite J; apply Rmult_comm].
    - rewrite at_node. destruct (plain _); intros [= <-]. symmetry. apply Exact.real_pow.
    - rewrite at_node. destruct (plain _); intros [= <-]. symmetry. apply Exact.real_inv.
    - destruct (same _ _) eqn:equal; intros [= <-]. apply (same_sound z) in equal.
      rewrite <- !at_node in equal. rewrite value_symbol. now destruct (Rle_dec _ _).
  Qed.

  Theorem solves_on_one_side g row : solves z g -> holds row -> solves z (on_one_side g row strict).
  Proof.
    unfold on_one_side. generalize (fuel g). intros depth solved side.
    assert (plain : holds (multiply_out g [] row)) by (unfold holds; now rewrite value_multiply_out).
    induction (unused g) as [|i IH] using Pos.peano_ind; [exact solved|]. rewrite Pos.peano_rect_succ.
    set (h := Pos.peano_rect _ _ _ _) in *. clearbody h. destruct (Map.find i _) as [n|] eqn:found; [|exact IH].
    destruct (match branch _ _ _ n with None => _ | _ => _ end) as [p|] eqn:simpler; [|exact IH].
    intros j m. cbn [nodes]. destruct (Pos.eq_dec j i) as [->|other]; [|rewrite Map.gso by exact other; apply IH].
    rewrite Map.gss. intros [= <-]. rewrite (IH _ _ found). destruct (branch _ _ _ n) eqn:taken.
    - apply (branch_sound h _ _ _ IH plain). congruence.
    - revert simpler. apply folded_sound. intros q. now apply value_sums.
  Qed.
End Soundness.
#[global] Opaque on_one_side.
