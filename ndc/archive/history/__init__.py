"""What arrived from each station, day by day. It outlives the frames that it was made from."""
